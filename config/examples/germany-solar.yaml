# Germany's chargers and solar parks on a sunny noon. Save the Marktstammdatenregister's export of
# ground-mounted solar units as mastr-solar.csv in the folder that you run in. Then:
#   chargeseg run --configfile config/examples/germany-solar.yaml
paper_studies: false
studies:
  germany_solar:
    extends: germany
    title: Germany's chargers and solar parks at noon
    note: >-
      Each park's owner is taken to control it alone, though makers and aggregators often do. All parks give
      68% of their capacity, can be switched off, and are part of SciGrid's solar plants, which are those of
      2011 and lie partly elsewhere. Only thermal and hydro plants balance an attack. So the results show the
      method, and do not assess today's grid.
    charging: {hackable_operators: all}
    fleets:
      solar:
        source: mastr-solar.csv
        group_by: owner
        hackable_operators: all
        bus_voltage_kv: 110
        use: {availability: solar}
        highest: 0
        in_grid: true
    response:
      carriers: [Gas, Hard Coal, Brown Coal, Nuclear, Oil, Waste, Run of River, Storage Hydro]
    scenarios:
      MLHR: null
      HLLR: null
      LLNP: null
      LLLW: null
      noon: {snapshot: "2011-01-01 12:00", availability: installed, solar_scale: 0.68, wind_scale: 0.3}
    compare_availability: false
    defence:
      plans: {all-10: [best, deployable], each-2: null, HLLR-10: null, LLLW-2: null}
      cross_checks: null
