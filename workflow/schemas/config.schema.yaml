# Generated from the code by `make reference`.
$schema: https://json-schema.org/draft/2020-12/schema
$defs:
  AttackSettings:
    additionalProperties: false
    properties:
      activation:
        description: The share of idle chargers' capacity that can be switched on.
        default: 1
        anyOf:
        - {maximum: 1, minimum: 0, type: number}
        - {type: 'null'}
      v2g:
        description: The share of charging load that can be reversed to feed the grid.
        default: 1
        anyOf:
        - {maximum: 1, minimum: 0, type: number}
        - {type: 'null'}
      net_limit_mw:
        description: 'The largest change of total load, up or down, or `none` for no limit. The default, which `null`
          brings

          back, is the paper''s for Germany.'
        default: 600.0
        anyOf:
        - {minimum: 0, type: number}
        - {const: none, type: string}
        - {type: 'null'}
      overload_factor:
        description: A branch is overloaded from this multiple of its rating. Above 1, as the dispatch fills some
          to 1.
        default: 1.05
        anyOf:
        - {exclusiveMinimum: 1, type: number}
        - {type: 'null'}
      constraints:
        description: A Python file whose `constrain(model)` adds constraints to the adversary. It is run as code.
        default: null
        anyOf:
        - {minLength: 1, type: string}
        - {type: 'null'}
      budgets:
        description: How many segments the attacker takes over. At most 1,000.
        default: [2]
        anyOf:
        - items: {maximum: 1000, minimum: 0, type: integer}
          minItems: 1
          type: array
        - {type: 'null'}
    type: object
  Audit:
    additionalProperties: false
    properties:
      source:
        description: The plan's file.
        anyOf:
        - {minLength: 1, type: string}
        - {type: 'null'}
      budgets:
        description: The budgets to attack it with. By default, `attack.budgets`.
        default: null
        anyOf:
        - items: {maximum: 1000, minimum: 0, type: integer}
          minItems: 1
          type: array
        - {type: 'null'}
    type: object
  Availability:
    additionalProperties: false
    description: 'Generation at all that the grid''s own plants of one carrier can give: a net load of -1 to 0.'
    properties:
      availability:
        description: The carrier, such as `solar`.
        anyOf:
        - {minLength: 1, type: string}
        - {type: 'null'}
    type: object
  CascadeSettings:
    additionalProperties: false
    properties:
      trip_factor:
        description: A branch trips above this multiple of its rating.
        default: 1.3
        anyOf:
        - {minimum: 1, type: number}
        - {type: 'null'}
    type: object
  ChargingSettings:
    additionalProperties: false
    description: 'Chargers: the fleet whose `use` is the coincidence c, with `lowest` -c and `highest` 1.'
    properties:
      source:
        description: A dataset's name, or the path of a register or a table of devices.
        anyOf:
        - {minLength: 1, type: string}
        - {type: 'null'}
      columns:
        description: The file's headings, where they are not found by name.
        anyOf:
        - {$ref: '#/$defs/ColumnSettings'}
        - {type: 'null'}
      crs:
        description: The coordinates' system, such as `EPSG:27700`, if it is not WGS 84 and the file does not name
          it.
        default: null
        anyOf:
        - {type: string}
        - {type: 'null'}
      port_kw:
        description: The kW of one port, where AFDC does not give it. OpenStreetMap uses it only if you change it.
        anyOf:
        - {$ref: '#/$defs/PortSettings'}
        - {type: 'null'}
      listed_twice:
        description: '`drop` leaves out the rows that look listed twice. They are reported either way.'
        default: keep
        anyOf:
        - enum: [keep, drop]
          type: string
        - {type: 'null'}
      max_rejected_share:
        description: The run stops if more of the rows, or of the power, is unusable.
        default: 0.01
        anyOf:
        - {maximum: 1, minimum: 0, type: number}
        - {type: 'null'}
      only_buses_with_load:
        description: Site devices only at buses that have load.
        default: false
        anyOf:
        - {type: boolean}
        - {type: 'null'}
      outside_area:
        description: '`drop` leaves out devices outside the grid''s area. They are reported either way.'
        default: keep
        anyOf:
        - enum: [keep, drop]
          type: string
        - {type: 'null'}
      area:
        description: That area's boundary, as a list of `[longitude, latitude]`. By default it follows from the
          buses.
        default: null
        anyOf:
        - items:
            items: {type: number}
            type: array
          minItems: 3
          type: array
        - {type: 'null'}
      bus_voltage_kv:
        description: Site devices only at buses with this level.
        default: null
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      distance:
        description: How the nearest bus is found.
        default: geodesic
        anyOf:
        - enum: [geodesic, degrees]
          type: string
        - {type: 'null'}
      far_distance_km:
        description: A device farther from its bus is reported. Without `area`, the area reaches this far beyond
          buses.
        default: 100
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      group_by:
        description: Who counts as the operator. A row that names no such one keeps its operator.
        default: legal_name
        anyOf:
        - enum: [legal_name, display_name, owner, maker]
          type: string
        - {type: 'null'}
      merge_similar_names:
        description: Join operators whose names differ only in spelling or legal form.
        default: false
        anyOf:
        - {type: boolean}
        - {type: 'null'}
      aliases:
        description: 'Operators that fall together, in all fleets: `{Backend: [A, B]}`, or a table of `operator,
          group`.'
        anyOf:
        - additionalProperties:
            anyOf:
            - items: {type: string}
              type: array
            - {type: 'null'}
          type: object
        - {type: string}
        - {type: 'null'}
      hackable_operators:
        description: So many of this fleet's largest, a list of names, or `all`. They fall with all their fleets.
        default: 20
        anyOf:
        - {type: integer}
        - items: {type: string}
          type: array
        - {const: all, type: string}
        - {type: 'null'}
      growth:
        description: Multiplies the power of this fleet's devices.
        default: 1
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      coincidence:
        description: The share in use, or a table of `snapshot, value` or `hour, value`. The default is for Germany.
        default: 0.7
        anyOf:
        - {maximum: 1, minimum: 0, type: number}
        - {type: string}
        - {type: 'null'}
    type: object
  ClusteringSettings:
    additionalProperties: false
    properties:
      base_mva:
        description: The base on which distance and imbalance are per unit.
        default: 100
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      imbalance_weight:
        description: The weight of imbalance against distance.
        default: 100000.0
        anyOf:
        - {minimum: 0, type: number}
        - {type: 'null'}
      exact_up_to_buses:
        description: Larger clusterings use local search.
        default: 10
        anyOf:
        - {minimum: 0, type: integer}
        - {type: 'null'}
      seed:
        description: The seed of that search.
        default: 0
        anyOf:
        - {minimum: 0, type: integer}
        - {type: 'null'}
    type: object
  ColumnSettings:
    additionalProperties: false
    description: The file's heading for each of our columns. Those left out are found by their usual names.
    properties:
      device:
        description: A row's ID.
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
      operator:
        description: Who controls the device.
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
      display_name:
        description: 'The operator''s brand, for `group_by: display_name`.'
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
      power_kw:
        description: In kW, or in `unit`. The items of a list (`plugs.kw`) or numbered columns (`plug*_kw`) add
          up.
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
      power_w:
        description: The same in W.
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
      power_mw:
        description: The same in MW.
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
      unit:
        description: A column that says W, kW or MW.
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
      count:
        description: What the power is multiplied by. `none` says that it is the whole row's already.
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
      bus:
        description: The grid's name of the bus. Without it, the nearest bus is taken.
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
      site:
        description: What devices at one place share.
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
      latitude:
        description: In degrees. With a projected `crs`, the northing.
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
      longitude:
        description: In degrees. With a projected `crs`, the easting.
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
      lat_lon:
        description: One cell with both, the latitude first.
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
      lon_lat:
        description: One cell with both, the longitude first.
        default: null
        anyOf:
        - {pattern: \S, type: string}
        - {type: 'null'}
    type: object
  EnvelopeSettings:
    additionalProperties: false
    properties:
      growth:
        description: The table covers fleets of any size from that in the scenarios up to this multiple of it.
        default: 1.0
        anyOf:
        - {minimum: 1, type: number}
        - {type: 'null'}
      coincidence:
        description: The least and the largest share of chargers in use, as in `[0, 0.7]`, besides the scenarios'
          own.
        default: null
        anyOf:
        - items: {type: number}
          type: array
        - {type: 'null'}
      net_limit_mw:
        description: The attacker's net limit, or `none` for no limit. It applies if it is above `attack.net_limit_mw`.
        default: null
        anyOf:
        - {minimum: 0, type: number}
        - {const: none, type: string}
        - {type: 'null'}
    type: object
  FleetSettings:
    additionalProperties: false
    description: Any other devices. Levels are net load per installed MW, so generation is negative.
    properties:
      source:
        description: A dataset's name, or the path of a register or a table of devices.
        anyOf:
        - {minLength: 1, type: string}
        - {type: 'null'}
      columns:
        description: The file's headings, where they are not found by name.
        anyOf:
        - {$ref: '#/$defs/ColumnSettings'}
        - {type: 'null'}
      crs:
        description: The coordinates' system, such as `EPSG:27700`, if it is not WGS 84 and the file does not name
          it.
        default: null
        anyOf:
        - {type: string}
        - {type: 'null'}
      port_kw:
        description: The kW of one port, where AFDC does not give it. OpenStreetMap uses it only if you change it.
        anyOf:
        - {$ref: '#/$defs/PortSettings'}
        - {type: 'null'}
      listed_twice:
        description: '`drop` leaves out the rows that look listed twice. They are reported either way.'
        default: keep
        anyOf:
        - enum: [keep, drop]
          type: string
        - {type: 'null'}
      max_rejected_share:
        description: The run stops if more of the rows, or of the power, is unusable.
        default: 0.01
        anyOf:
        - {maximum: 1, minimum: 0, type: number}
        - {type: 'null'}
      only_buses_with_load:
        description: Site devices only at buses that have load.
        default: false
        anyOf:
        - {type: boolean}
        - {type: 'null'}
      outside_area:
        description: '`drop` leaves out devices outside the grid''s area. They are reported either way.'
        default: keep
        anyOf:
        - enum: [keep, drop]
          type: string
        - {type: 'null'}
      area:
        description: That area's boundary, as a list of `[longitude, latitude]`. By default it follows from the
          buses.
        default: null
        anyOf:
        - items:
            items: {type: number}
            type: array
          minItems: 3
          type: array
        - {type: 'null'}
      bus_voltage_kv:
        description: Site devices only at buses with this level.
        default: null
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      distance:
        description: How the nearest bus is found.
        default: geodesic
        anyOf:
        - enum: [geodesic, degrees]
          type: string
        - {type: 'null'}
      far_distance_km:
        description: A device farther from its bus is reported. Without `area`, the area reaches this far beyond
          buses.
        default: 100
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      group_by:
        description: Who counts as the operator. A row that names no such one keeps its operator.
        default: legal_name
        anyOf:
        - enum: [legal_name, display_name, owner, maker]
          type: string
        - {type: 'null'}
      merge_similar_names:
        description: Join operators whose names differ only in spelling or legal form.
        default: false
        anyOf:
        - {type: boolean}
        - {type: 'null'}
      aliases:
        description: 'Operators that fall together, in all fleets: `{Backend: [A, B]}`, or a table of `operator,
          group`.'
        anyOf:
        - additionalProperties:
            anyOf:
            - items: {type: string}
              type: array
            - {type: 'null'}
          type: object
        - {type: string}
        - {type: 'null'}
      hackable_operators:
        description: So many of this fleet's largest, a list of names, or `all`. They fall with all their fleets.
        default: 20
        anyOf:
        - {type: integer}
        - items: {type: string}
          type: array
        - {const: all, type: string}
        - {type: 'null'}
      growth:
        description: Multiplies the power of this fleet's devices.
        default: 1
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      use:
        description: 'Before an attack: a number, a table as for `coincidence`, or `{availability: CARRIER}`.'
        anyOf:
        - {maximum: 1, minimum: -1, type: number}
        - {type: string}
        - {$ref: '#/$defs/Availability'}
        - {type: 'null'}
      lowest:
        description: The lowest to which an attacker can take it, in the same forms. By default, `use`.
        default: null
        anyOf:
        - anyOf:
          - {maximum: 1, minimum: -1, type: number}
          - {type: string}
          - {$ref: '#/$defs/Availability'}
        - {type: 'null'}
      highest:
        description: The highest, likewise. By default, `use`.
        default: null
        anyOf:
        - anyOf:
          - {maximum: 1, minimum: -1, type: number}
          - {type: string}
          - {$ref: '#/$defs/Availability'}
        - {type: 'null'}
      in_grid:
        description: The grid's own loads and generators hold `use` already. By default it is added.
        default: false
        anyOf:
        - {type: boolean}
        - {type: 'null'}
    type: object
  FrequencySettings:
    additionalProperties: false
    properties:
      nominal_hz:
        description: The frequency before the attack.
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      kinetic_energy_mws:
        description: 'The inertia: the energy in all rotating masses at the nominal frequency.'
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      load_mw:
        description: The load of the whole synchronous area.
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      damping_per_hz:
        description: The share by which that load falls for each Hz that the frequency falls.
        anyOf:
        - {minimum: 0, type: number}
        - {type: 'null'}
      reserve_mw:
        description: The frequency containment reserve, in each direction.
        anyOf:
        - {minimum: 0, type: number}
        - {type: 'null'}
      full_at_hz:
        description: The deviation at which all of the reserve is called.
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      ramp_s:
        description: The time that all of the reserve takes to come.
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      shedding_hz:
        description: The frequency from which load is shed.
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
    type: object
  GridSettings:
    additionalProperties: false
    properties:
      source:
        description: '`ieee-rts-24`, a dataset, or a file or folder: MATPOWER, PowerModels, PyPSA, CGMES, UCTE-DEF,
          PSS/E or

          IIDM. A folder with one operator''s file for each hour gives snapshots.'
        anyOf:
        - {minLength: 1, type: string}
        - {type: 'null'}
      coordinates:
        description: A table of `bus, latitude, longitude`, which replaces the grid's own places.
        default: null
        anyOf:
        - {minLength: 1, type: string}
        - {type: 'null'}
      island:
        description: 'The AC island to attack, if devices lie in several: `largest`, or the name of a bus in it.
          Devices in

          other islands are left out, and listed.'
        default: null
        anyOf:
        - {minLength: 1, type: string}
        - {type: 'null'}
      snapshot:
        description: The snapshot of each scenario that chooses none.
        default: null
        anyOf:
        - {type: string}
        - {type: 'null'}
      ratings_mw:
        description: Ratings that replace the file's, by branch, as in `Line 316`.
        anyOf:
        - additionalProperties:
            anyOf:
            - {exclusiveMinimum: 0, type: number}
            - {type: 'null'}
          type: object
        - {type: 'null'}
      temporary_limit:
        description: 'Take each branch''s overload threshold from the file: its `lowest` temporary limit, the one
          that holds

          for a number of minutes, or `rate_b` or `rate_c` (MATPOWER, PSS/E). Else `attack.overload_factor`.'
        default: null
        anyOf:
        - enum: [lowest, rate_b, rate_c]
          type: string
        - {type: number}
        - {type: 'null'}
    type: object
  PortSettings:
    additionalProperties: false
    description: The kW of one port, where a register only counts them. The upper bounds catch watts.
    properties:
      level1:
        description: A level 1 port.
        default: 1.4
        anyOf:
        - {exclusiveMinimum: 0, maximum: 100, type: number}
        - {type: 'null'}
      level2:
        description: A level 2 port.
        default: 7
        anyOf:
        - {exclusiveMinimum: 0, maximum: 1000, type: number}
        - {type: 'null'}
      dc:
        description: A DC fast port.
        default: 150
        anyOf:
        - {exclusiveMinimum: 0, maximum: 10000, type: number}
        - {type: 'null'}
    type: object
  ReportSettings:
    additionalProperties: false
    properties:
      attack_details:
        description: '`false` keeps who is hacked, when, and which lines fail off the pages. Other files still hold
          it.'
        default: true
        anyOf:
        - {type: boolean}
        - {type: 'null'}
      currency:
        description: The unit of the generators' costs, as the report names it. Nothing is converted.
        default: EUR
        anyOf:
        - {maxLength: 12, minLength: 1, type: string}
        - {type: 'null'}
      timings:
        description: '`false` leaves run times out of the results, so that two runs give the same bytes.'
        default: true
        anyOf:
        - {type: boolean}
        - {type: 'null'}
    type: object
  ResponseSettings:
    additionalProperties: false
    description: Which generators balance the attack. With neither list, all do.
    properties:
      carriers:
        description: Generators of these carriers respond.
        default: null
        anyOf:
        - items: {type: string}
          type: array
        - {type: 'null'}
      generators:
        description: Generators of these names respond.
        default: null
        anyOf:
        - items: {type: string}
          type: array
        - {type: 'null'}
    type: object
  RuleSettings:
    additionalProperties: false
    properties:
      max_corridors:
        description: The most corridors in a rule.
        default: 50
        anyOf:
        - {minimum: 1, type: integer}
        - {type: 'null'}
      max_margin_share:
        description: 'For `standing_rule`: the largest margin, as a share of the branch''s rating.'
        default: 0.1
        anyOf:
        - {exclusiveMinimum: 0, maximum: 1, type: number}
        - {type: 'null'}
      min_margin_mw:
        description: 'For `standing_rule`: a margin even on branches that the dispatch fills. It buys fewer segments.'
        default: 0
        anyOf:
        - {minimum: 0, type: number}
        - {type: 'null'}
    type: object
  Scenario:
    additionalProperties: false
    properties:
      title:
        description: Its name in figures and tables.
        default: null
        anyOf:
        - {type: string}
        - {type: 'null'}
      load_scale:
        description: Multiplies the grid's own loads, negative ones too. Fleets are added afterwards.
        default: 1
        anyOf:
        - {minimum: 0, type: number}
        - {type: 'null'}
      rating_scale:
        description: Multiplies each branch's rating, after `grid.ratings_mw`.
        default: 1
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      wind_scale:
        description: Sets what is available from generators whose carrier contains `wind`, in any letter case.
        default: null
        anyOf:
        - {minimum: 0, type: number}
        - {type: 'null'}
      solar_scale:
        description: Likewise for `solar`, `photovolt` or the word `pv`.
        default: null
        anyOf:
        - {minimum: 0, type: number}
        - {type: 'null'}
      availability:
        description: 'What those two multiply: the snapshot''s own availability, or installed capacity.'
        default: snapshot
        anyOf:
        - enum: [snapshot, installed]
          type: string
        - {type: 'null'}
      snapshot:
        description: Replaces `grid.snapshot`.
        default: null
        anyOf:
        - {type: string}
        - {type: 'null'}
      snapshots:
        description: 'Several, in place of `snapshot`: `all`, a list, or a range `{first: A, last: B}`.'
        default: null
        anyOf:
        - {const: all, type: string}
        - items: {type: string}
          type: array
        - {$ref: '#/$defs/SnapshotRange'}
        - {type: 'null'}
      growth:
        description: Multiplies the power of every fleet's devices, on top of the fleet's own `growth`.
        default: 1
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      coincidence:
        description: 'Replaces `charging.coincidence`, also in a sweep: a share, or a table as there.'
        default: null
        anyOf:
        - anyOf:
          - {maximum: 1, minimum: 0, type: number}
          - {type: string}
        - {type: 'null'}
      shedding_cost:
        description: Lets any bus shed its load at this price per MWh.
        default: null
        anyOf:
        - {exclusiveMinimum: 0, maximum: 10000000.0, type: number}
        - {type: 'null'}
      outages:
        description: 'Contingencies, which the dispatch withstands and the attacker can use: `all`, or `[Line 7,
          ...]`.'
        default: null
        anyOf:
        - {const: all, type: string}
        - items: {type: string}
          type: array
        - {type: 'null'}
      dispatch:
        description: '`cheapest` solves each hour apart. `pypsa` solves them together, with storage, ramps, commitment

          and global constraints, and keeps the prices. `given` takes the outputs in the grid''s file.'
        default: cheapest
        anyOf:
        - enum: [cheapest, pypsa, given]
          type: string
        - {type: 'null'}
    type: object
  SnapshotRange:
    additionalProperties: false
    description: Both ends are included. A day, a month or a year stands for all its snapshots.
    properties:
      first:
        description: By default, the grid's first.
        default: null
        anyOf:
        - {type: string}
        - {type: 'null'}
      last:
        description: By default, the grid's last.
        default: null
        anyOf:
        - {type: string}
        - {type: 'null'}
    type: object
  SolverSettings:
    additionalProperties: false
    properties:
      name:
        description: For the linopy models. `scip` needs the extra `[scip]`, and solves each attack with the MILP.
        default: highs
        anyOf:
        - enum: [highs, scip]
          type: string
        - {type: 'null'}
      options:
        description: That solver's own options. An unknown one is an error. The dispatch does not use them.
        anyOf:
        - additionalProperties:
            anyOf:
            - {type: boolean}
            - {type: integer}
            - {type: number}
            - {type: string}
            - {type: 'null'}
          type: object
        - {type: 'null'}
      time_limit_s:
        description: For one attack, which is then unproven, and for one dispatch, which then fails.
        default: 600
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      threads:
        description: For each job that solves attacks.
        default: 1
        anyOf:
        - {maximum: 1024, minimum: 1, type: integer}
        - {type: 'null'}
      attack_method:
        description: '`auto` tries the fast exact search first. With `milp`, the MILP finds each reported attack.'
        default: auto
        anyOf:
        - enum: [auto, milp]
          type: string
        - {type: 'null'}
    type: object
  Study:
    additionalProperties: false
    properties:
      extends:
        description: 'The study to start from. This one''s keys are laid over it, and `null` removes an inherited
          one.

          If that study is `null`, this one goes too.'
        default: null
        anyOf:
        - {type: string}
        - {type: 'null'}
      title:
        description: The report's heading.
        default: null
        anyOf:
        - {type: string}
        - {type: 'null'}
      note:
        description: A caution that the report shows.
        default: null
        anyOf:
        - {type: string}
        - {type: 'null'}
      grid:
        description: The transmission grid.
        anyOf:
        - {$ref: '#/$defs/GridSettings'}
        - {type: 'null'}
      response:
        description: The generators that balance an attack.
        anyOf:
        - {$ref: '#/$defs/ResponseSettings'}
        - {type: 'null'}
      charging:
        description: The chargers. Required without `fleets`.
        default: null
        anyOf:
        - {$ref: '#/$defs/ChargingSettings'}
        - {type: 'null'}
      fleets:
        description: Other devices by name, such as solar parks or batteries. One name is one operator in all fleets.
        anyOf:
        - additionalProperties:
            anyOf:
            - {$ref: '#/$defs/FleetSettings'}
            - {type: 'null'}
          type: object
        - {type: 'null'}
      scenarios:
        description: By name. `all` and `each` are reserved.
        anyOf:
        - additionalProperties:
            anyOf:
            - {$ref: '#/$defs/Scenario'}
            - {type: 'null'}
          minProperties: 1
          type: object
        - {type: 'null'}
      compare_availability:
        description: Also compute the threat in each scenario's other availability mode.
        default: false
        anyOf:
        - {type: boolean}
        - {type: 'null'}
      ac_check:
        description: Replay each reported worst attack in an AC power flow. It changes no verdict.
        default: false
        anyOf:
        - {type: boolean}
        - {type: 'null'}
      cascade_check:
        description: 'Follow each reported worst attack through a DC cascade: `true`, or `{trip_factor: 1.3}`.'
        default: false
        anyOf:
        - {type: boolean}
        - {$ref: '#/$defs/CascadeSettings'}
        - {type: 'null'}
      lifetime_check:
        description: Find the budget and the growth at which the `deployable` plan fails, and give them in the report.
        default: false
        anyOf:
        - {type: boolean}
        - {type: 'null'}
      frequency:
        description: 'Turn each verdict''s largest step of load into a frequency: `continental_europe`, or your
          own values.'
        default: null
        anyOf:
        - {const: continental_europe, type: string}
        - {$ref: '#/$defs/FrequencySettings'}
        - {type: 'null'}
      attack:
        description: What the adversary can do.
        anyOf:
        - {$ref: '#/$defs/AttackSettings'}
        - {type: 'null'}
      defence:
        description: The plans to make.
        anyOf:
        - {$ref: '#/$defs/StudyDefence'}
        - {type: 'null'}
      audits:
        description: Your own plans, by name.
        anyOf:
        - additionalProperties:
            anyOf:
            - {$ref: '#/$defs/Audit'}
            - {type: 'null'}
          type: object
        - {type: 'null'}
      sweeps:
        description: For the target `sweeps`. `thresholds_mw` and `shared_backends` also join the study's own report.
        anyOf:
        - {$ref: '#/$defs/Sweeps'}
        - {type: 'null'}
    type: object
  StudyDefence:
    additionalProperties: false
    properties:
      max_overloads:
        description: The most overloads that a safe plan allows.
        default: 1
        anyOf:
        - {minimum: 0, type: integer}
        - {type: 'null'}
      max_step_mw:
        description: 'The largest step of load that a safe plan allows: the attacker''s whole fall, and then its
          rise.'
        default: null
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      time_limit_s:
        description: For one method's search. The final attack on its plan comes on top.
        default: 600
        anyOf:
        - {exclusiveMinimum: 0, type: number}
        - {type: 'null'}
      iteration_limit:
        description: The most rounds of `itin_thres_N` and `itin_clus_N`.
        default: 10
        anyOf:
        - {minimum: 1, type: integer}
        - {type: 'null'}
      max_segments_per_operator:
        description: In the master problem of `ccg_D`. If it may hide a better plan, no optimum is claimed.
        default: 12
        anyOf:
        - {minimum: 1, type: integer}
        - {type: 'null'}
      keep_sites_together:
        description: '`true` puts all of an operator''s devices at one site into one segment. `prefer` seeks the
          fewest

          segments, and then divides as few sites as it can.'
        default: false
        anyOf:
        - {type: boolean}
        - {const: prefer, type: string}
        - {type: 'null'}
      divide_from_mw:
        description: Only operators of at least so many MW may be divided. The others can still be hacked.
        default: 0
        anyOf:
        - {minimum: 0, type: number}
        - {type: 'null'}
      reserve_model:
        description: 'The power flow in which a line margin must hold: `dc` by proof, or `ac` by check as well.'
        default: dc
        anyOf:
        - enum: [dc, ac]
          type: string
        - {type: 'null'}
      envelope:
        description: What a table of line limits covers. By default, every mixture of the scenarios' own loads.
        anyOf:
        - {$ref: '#/$defs/EnvelopeSettings'}
        - {type: 'null'}
      clustering:
        description: For `clus_seg_N` and `itin_clus_N`.
        anyOf:
        - {$ref: '#/$defs/ClusteringSettings'}
        - {type: 'null'}
      rule:
        description: For the method `rule`, the weighted cap.
        anyOf:
        - {$ref: '#/$defs/RuleSettings'}
        - {type: 'null'}
      methods:
        description: 'Your own methods, by name: a Python file with `divide(devices, attack)`, or a table as for
          an audit.'
        anyOf:
        - additionalProperties:
            anyOf:
            - {type: string}
            - {type: 'null'}
          type: object
        - {type: 'null'}
      plans:
        description: 'Methods by `SCENARIO-BUDGET`, as in `{all-10: [best], each-2: [ccg_2]}`. `all` is one plan
          for every

          scenario, and `each` one for each. By default `best`, `best_cap` and `deployable` at the top budget.'
        default: null
        anyOf:
        - additionalProperties:
            anyOf:
            - items: {type: string}
              type: array
            - {type: 'null'}
          type: object
        - {type: 'null'}
      cross_checks:
        description: 'In the same form: plans that are also attacked in all other scenarios.'
        anyOf:
        - additionalProperties:
            anyOf:
            - items: {type: string}
              type: array
            - {type: 'null'}
          type: object
        - {type: 'null'}
      reserves:
        description: 'In the same form: plans that get a table of line limits, and a margin for each scenario''s
          dispatch.'
        anyOf:
        - additionalProperties:
            anyOf:
            - items: {type: string}
              type: array
            - {type: 'null'}
          type: object
        - {type: 'null'}
      segment_cost:
        description: What one added segment costs in a year. With it, the report recommends the cheapest total.
        default: null
        anyOf:
        - {minimum: 0, type: number}
        - {type: 'null'}
    type: object
  Sweeps:
    additionalProperties: false
    properties:
      budget:
        description: For all but the sweep over budgets. By default, the largest of `attack.budgets`.
        default: null
        anyOf:
        - {maximum: 1000, minimum: 0, type: integer}
        - {type: 'null'}
      methods:
        description: The plans whose limits are sought, and that are checked each hour.
        default: [best, best_cap, deployable]
        anyOf:
        - items: {type: string}
          minItems: 1
          type: array
        - {type: 'null'}
      budgets:
        description: Budgets at which `best` and `best_cap` are made anew.
        default: []
        anyOf:
        - items: {maximum: 1000, minimum: 0, type: integer}
          type: array
        - {type: 'null'}
      coincidence:
        description: The same for the chargers' coincidence.
        default: []
        anyOf:
        - items: {maximum: 1, minimum: 0, type: number}
          type: array
        - {type: 'null'}
      growth:
        description: The same for growth, on top of each fleet's own.
        default: []
        anyOf:
        - items: {exclusiveMinimum: 0, type: number}
          type: array
        - {type: 'null'}
      max_growth:
        description: The largest growth factor tried on `methods`.
        default: 4
        anyOf:
        - {minimum: 1.01, type: number}
        - {type: 'null'}
      hours:
        description: A scenario block, such as `{}`, that is applied to each of the grid's snapshots.
        default: null
        anyOf:
        - {$ref: '#/$defs/Scenario'}
        - {type: 'null'}
      thresholds_mw:
        description: For each, whether a safe plan exists that divides only operators of at least so many MW.
        default: []
        anyOf:
        - items: {minimum: 0, type: number}
          type: array
        - {type: 'null'}
      shared_backends:
        description: Seek up to so many undivided operators that would break a plan if they shared a backend. 0
          is off.
        default: 0
        anyOf:
        - {maximum: 20, minimum: 0, type: integer}
        - {type: 'null'}
    type: object
additionalProperties: false
properties:
  data_dirs:
    description: Folders searched for a dataset before any download.
    default: []
    anyOf:
    - items: {type: string}
      type: array
    - {type: 'null'}
  mirrors:
    description: Addresses of folders to download from, before a dataset's own.
    default: []
    anyOf:
    - items: {type: string}
      type: array
    - {type: 'null'}
  paper_studies:
    description: 'With `false`, only the studies that your own files name are run. They can still extend the paper''s.

      A `chargeseg.yaml` that is found without `--configfile` implies `false`.'
    default: true
    anyOf:
    - {type: boolean}
    - {type: 'null'}
  solver:
    description: For all studies.
    anyOf:
    - {$ref: '#/$defs/SolverSettings'}
    - {type: 'null'}
  report:
    description: For all studies.
    anyOf:
    - {$ref: '#/$defs/ReportSettings'}
    - {type: 'null'}
  studies:
    description: The studies, by name.
    anyOf:
    - additionalProperties:
        anyOf:
        - {$ref: '#/$defs/Study'}
        - {type: 'null'}
      minProperties: 1
      type: object
    - {type: 'null'}
type: object
