# yaml-language-server: $schema=../workflow/schemas/config.schema.yaml
# The two studies of the paper, and Germany with every operator and hour. Put your changes in a file
# of your own and pass it with --configfile. docs/config.md describes every key.

data_dirs: []

solver:
  name: highs
  time_limit_s: 600

studies:
  rts24:
    title: IEEE RTS-24
    note: >-
      The stations' placement was searched for so that it gives the paper's counts.
      Agreement with the paper on this case is therefore no evidence for either.
    grid:
      source: ieee-rts-24
    charging:
      source: config/rts24-stations.csv
      hackable_operators: 5
      coincidence: 0.2
    scenarios:
      stressed: {title: Stressed grid, load_scale: 0.98, rating_scale: 0.65, dispatch: pypsa}
    attack: {budgets: [2], activation: 1, v2g: 0, net_limit_mw: 0, overload_factor: 1.001}
    defence:
      max_overloads: 1
      iteration_limit: 10
      clustering: {base_mva: 100, imbalance_weight: 100000}
      plans:
        all-2: [best, best_cap, deployable]
        each-2: [ccg_1, ccg_2, ccg_3, uni_thres_28.5, clus_seg_2, itin_thres_2, itin_clus_2]

  germany:
    title: Germany
    grid:
      source: scigrid-de
      snapshot: "2011-01-01 05:00"
      ratings_mw: {Line 316: 1715, Line 527: 1715, Line 602: 1715}
    charging:
      source: bnetza-2025-07-18
      bus_voltage_kv: 110
      distance: degrees
      group_by: display_name
      hackable_operators: 20
      coincidence: 0.7
    scenarios:
      MLHR:
        title: Medium load and high renewables
        load_scale: 1.5
        wind_scale: 0.82
        solar_scale: 0.68
        dispatch: pypsa
      HLLR:
        title: High load and low renewables
        load_scale: 1.8
        wind_scale: 0.05
        solar_scale: 0
        dispatch: pypsa
      LLNP:
        title: Low load and no sun
        load_scale: 1.0
        wind_scale: 0.82
        solar_scale: 0
        dispatch: pypsa
      LLLW:
        title: Low load and low wind
        load_scale: 1.0
        wind_scale: 0.05
        solar_scale: 0.68
        dispatch: pypsa
    compare_availability: true
    frequency: continental_europe
    attack: {budgets: [2, 10], activation: 1, v2g: 1, net_limit_mw: 600, overload_factor: 1.05}
    defence:
      max_overloads: 1
      iteration_limit: 10
      clustering: {base_mva: 1000, imbalance_weight: 100000}
      plans:
        all-10: [best, best_cap, deployable]
        HLLR-10:
          - uni_thres_300
          - uni_thres_200
          - uni_thres_150
          - uni_thres_100
          - uni_thres_75
          - uni_thres_50
          - clus_seg_2
          - clus_seg_4
          - itin_thres_2
          - itin_clus_2
        each-2: [ccg_2]
        LLLW-2: [itin_thres_2, itin_clus_2]
      cross_checks:
        HLLR-10: [itin_thres_2, uni_thres_100, uni_thres_50]

  germany_full:
    extends: germany
    title: Germany with every operator
    charging:
      hackable_operators: all
    scenarios:
      day: {title: Each hour of the grid model's day, snapshots: all}
    compare_availability: false
    cascade_check: true
    lifetime_check: true
    defence:
      keep_sites_together: prefer
      reserve_model: ac
      envelope: {net_limit_mw: none}
      plans:
        all-10:
          [best, best_cap, deployable, rule, standing_rule, margin_0, margin_10, margin_20, margin_40, margin_80]
        HLLR-10: null
        each-2: null
        LLLW-2: null
      reserves:
        all-10: [deployable, unsegmented]
      cross_checks: null
    audits: null
    sweeps:
      thresholds_mw: [104, 300]   # from which Germany regulates aggregators, and the Netherlands operators
      shared_backends: 3
      # Those that you set for germany are not inherited.
      budget: null
      methods: null
      budgets: null
      coincidence: null
      growth: null
      max_growth: null
      hours: null
