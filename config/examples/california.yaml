# California, with a national file of chargers cut to a regional grid. Put these in the folder that you run in:
#   CaliforniaTestSystem.m and CATS_buses.csv, from github.com/WISPO-POP/CATS-CaliforniaTestSystem
#   alt_fuel_stations.csv, the station export of the US Department of Energy's Alternative Fuels Data Center
# Then:
#   chargeseg run --cores 2 --configfile config/examples/california.yaml
studies:
  rts24: null
  germany: null
  california:
    title: California
    note: >-
      The grid is CATS, a test system with real places and synthetic parameters, at one moment of load.
      It cannot serve all the charging, so some is shed. AFDC counts ports and gives no power, so each
      port's kW is assumed, and a network stands in for an operator. The share of chargers in use and the
      attacker are the paper's for Germany, and have not been fitted to the Western Interconnection.
      So the results show the method, and do not assess the real Californian grid.
    grid:
      source: CaliforniaTestSystem.m
      coordinates: CATS_buses.csv
    charging:
      source: alt_fuel_stations.csv
      port_kw: {level1: 1.4, level2: 7, dc: 150}
      only_buses_with_load: true    # most other buses are points along a line
      outside_area: drop
      area:    # the state's outline, roughly, as [longitude, latitude]; without it Reno and Las Vegas count
        - [-125.0, 42.0]
        - [-120.0, 42.0]
        - [-120.0, 39.0]
        - [-114.63, 35.0]
        - [-114.38, 34.46]
        - [-114.13, 34.3]
        - [-114.53, 33.93]
        - [-114.53, 32.75]
        - [-114.72, 32.72]
        - [-117.12, 32.53]
        - [-125.0, 32.0]
      hackable_operators: 20
      coincidence: 0.7
    scenarios:
      base: {shedding_cost: 3000}
    attack: {budgets: [2], activation: 1, v2g: 1, net_limit_mw: 600, overload_factor: 1.05}
    defence:
      max_overloads: 1
      plans:
        all-2: [best, deployable]
