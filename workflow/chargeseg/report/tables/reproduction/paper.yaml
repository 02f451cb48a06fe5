# What arXiv 2603.17640 reports. Only the comparison with the paper reads this.
# A claim is its name, the paper's value, our measure with its arguments, and the known causes of a difference.

reasons:
  register: Our register is not the paper's edition.
  availability: The paper's text scales installed wind and PV; its published files scale the snapshot's availability.
  installed: The paper's counts match its published files, not the wind and PV in its text.
  ties: The cheapest dispatch is not unique, and we break ties by our own rule.
  placement: The stations' placement is ours.
  attack: Iterative schemes depend on which worst attack is returned.
  search: Large operators are clustered by local search.
  cuts: Our cuts, starting plan, solver and machine differ.

notes:
  - >-
    The paper's cut (5), as printed, can repeat an iteration or exclude a safe plan, because the replayed attack
    is scaled by the shares twice and need not keep to the net limit. ccg_D uses a cut from duality in its place.
  - >-
    Segment counts are for plans as shares, as in the paper. A count with neither overloads nor a remark beside it
    is that of a proven safe plan.

studies:
  rts24:
    settings:
      grid: {source: ieee-rts-24, snapshot: null, ratings_mw: {}}
      response: {carriers: null, generators: null}
      charging.source: config/rts24-stations.csv
      charging.aliases: {}
      charging.hackable_operators: 5
      charging.coincidence: 0.2
      charging.growth: 1
      scenarios.stressed: {load_scale: 0.98, rating_scale: 0.65}
      attack.activation: 1
      attack.v2g: 0
      attack.net_limit_mw: 0
      attack.overload_factor: 1.001
      defence.max_overloads: 1
      defence.iteration_limit: 10
      defence.clustering.base_mva: 100
      defence.clustering.imbalance_weight: 100000
    notes:
      - >-
        The paper gives the stations' placement only in a figure that we did not have. Ours was searched for so
        that it gives the paper's counts, so agreement here is no evidence for either.
    claims:
      - [Charging capacity over total load, 10%, [charging_share, stressed]]
      - ["Overloads without segments, budget 2", 2, [threat, stressed, 2], placement]
      - ["Fewest segments, D = 1", 7, [optimum, stressed 2 ccg_1], placement]
      - ["Fewest segments, D = 2", 6, [optimum, stressed 2 ccg_2], placement]
      - ["Fewest segments, D = 3", 6, [optimum, stressed 2 ccg_3], placement]
      - ["Operator that is split, D = 2", A, [split_operators, stressed 2 ccg_2], placement]
      - ["Overloads that remain, D = 2", 1, [overloads, stressed 2 ccg_2], placement]
      - [Segments of itin_thres_2, 7, [safe_segments, stressed 2 itin_thres_2], placement, attack]
      - [Segments of itin_clus_2, 7, [safe_segments, stressed 2 itin_clus_2], placement, attack]
      - [Excess of itin_thres_2 over ccg_2, 16.7%, [extra_share, stressed 2 itin_thres_2, stressed 2 ccg_2, 1], placement, attack]
      - [Excess of itin_clus_2 over ccg_2, 16.7%, [extra_share, stressed 2 itin_clus_2, stressed 2 ccg_2, 1], placement, attack]
      - [Segments of uni_thres_28.5, 10, [safe_segments, stressed 2 uni_thres_28.5], placement]
      - [Segments of clus_seg_2, 10, [safe_segments, stressed 2 clus_seg_2], placement]

  germany:
    settings:
      grid.source: scigrid-de
      grid.snapshot: "2011-01-01 05:00"
      grid.ratings_mw: {Line 316: 1715, Line 527: 1715, Line 602: 1715}
      response: {carriers: null, generators: null}
      charging.bus_voltage_kv: 110
      charging.distance: degrees
      charging.group_by: display_name
      charging.aliases: {}
      charging.hackable_operators: 20
      charging.coincidence: 0.7
      charging.growth: 1
      scenarios.MLHR: {load_scale: 1.5, wind_scale: 0.82, solar_scale: 0.68}
      scenarios.HLLR: {load_scale: 1.8, wind_scale: 0.05, solar_scale: 0}
      scenarios.LLNP: {wind_scale: 0.82, solar_scale: 0}
      scenarios.LLLW: {wind_scale: 0.05, solar_scale: 0.68}
      attack.activation: 1
      attack.v2g: 1
      attack.net_limit_mw: 600
      attack.overload_factor: 1.05
      defence.max_overloads: 1
      defence.iteration_limit: 10
      defence.clustering.base_mva: 1000
      defence.clustering.imbalance_weight: 100000
    notes:
      - >-
        The paper's text applies the wind and PV factors to installed capacity. Its published files apply them to
        the availability at 05:00 on a January day, which leaves no PV. Our scenarios follow the files, and the
        rows marked "installed" follow the text.
      - We read the row LLLP of the paper's Table IV as LLNP.
    claims:
      - [Buses, 585, [grid, buses]]
      - [Branches, 948, [grid, branches]]
      - [Operators' names in the register, "11,201", [operators], register]
      - [Charging capacity (GW), "6.6", [capacity_gw], register]
      - [Share of the hackable operators, 58%, [hackable_share], register]
      - ["MLHR: load, wind, PV (GW)", "62, 33, 25", [powers_gw, MLHR], availability]
      - ["HLLR: load, wind, PV (GW)", "75, 2, 0", [powers_gw, HLLR], availability]
      - ["LLNP: load, wind, PV (GW)", "42, 33, 0", [powers_gw, LLNP], availability]
      - ["LLLW: load, wind, PV (GW)", "42, 2, 25", [powers_gw, LLLW], availability]
      - ["MLHR, installed: load, wind, PV (GW)", "62, 33, 25", [powers_gw, MLHR.installed]]
      - ["HLLR, installed: load, wind, PV (GW)", "75, 2, 0", [powers_gw, HLLR.installed]]
      - ["LLNP, installed: load, wind, PV (GW)", "42, 33, 0", [powers_gw, LLNP.installed]]
      - ["LLLW, installed: load, wind, PV (GW)", "42, 2, 25", [powers_gw, LLLW.installed]]
      - ["MLHR: overloads at budgets 2, 10", "4, 10", [threat, MLHR, 2, 10], register, ties]
      - ["HLLR: overloads at budgets 2, 10", "4, 12", [threat, HLLR, 2, 10], register, ties]
      - ["LLNP: overloads at budgets 2, 10", "4, 8", [threat, LLNP, 2, 10], register, ties]
      - ["LLLW: overloads at budgets 2, 10", "2, 6", [threat, LLLW, 2, 10], register, ties]
      - ["MLHR, installed: overloads at budgets 2, 10", "4, 10", [threat, MLHR.installed, 2, 10], installed]
      - ["HLLR, installed: overloads at budgets 2, 10", "4, 12", [threat, HLLR.installed, 2, 10], installed]
      - ["LLNP, installed: overloads at budgets 2, 10", "4, 8", [threat, LLNP.installed, 2, 10], installed]
      - ["LLLW, installed: overloads at budgets 2, 10", "2, 6", [threat, LLLW.installed, 2, 10], installed]
      - ["MLHR, budget 2: fewest segments, D = 2", unsolved, [optimum, MLHR 2 ccg_2], cuts]
      - ["HLLR, budget 2: fewest segments, D = 2", unsolved, [optimum, HLLR 2 ccg_2], cuts]
      - ["LLNP, budget 2: fewest segments, D = 2", unsolved, [optimum, LLNP 2 ccg_2], cuts]
      - ["LLLW, budget 2: fewest segments, D = 2", 21, [optimum, LLLW 2 ccg_2], register]
      - ["LLLW, budget 2: iterations, seconds of ccg_2", "2, 294", [effort, LLLW 2 ccg_2], cuts]
      - ["LLLW, budget 2: segments of itin_thres_2", 22, [safe_segments, LLLW 2 itin_thres_2], register, attack]
      - ["LLLW, budget 2: segments of itin_clus_2", 22, [safe_segments, LLLW 2 itin_clus_2], register, attack]
      - ["HLLR, budget 10: segments, overloads of uni_thres_300", "25, 8", [segments_and_overloads, HLLR 10 uni_thres_300], register]
      - ["HLLR, budget 10: overloads of uni_thres_100", 2, [overloads, HLLR 10 uni_thres_100], register]
      - ["HLLR, budget 10: segments of uni_thres_50", 86, [safe_segments, HLLR 10 uni_thres_50], register]
      - ["HLLR, budget 10: segments of itin_thres_2", 70, [safe_segments, HLLR 10 itin_thres_2], register, attack]
      - ["HLLR, budget 10: segments, overloads of clus_seg_2", "40, 8", [segments_and_overloads, HLLR 10 clus_seg_2], register, search]
      - ["HLLR, budget 10: segments of itin_clus_2", "113, not safe", [safe_segments, HLLR 10 itin_clus_2], register, attack, search]
      - [Extra segments of uni_thres_50 over itin_thres_2, 16, [extra_segments, HLLR 10 uni_thres_50, HLLR 10 itin_thres_2], register, attack]
      - [Excess of uni_thres_50 over itin_thres_2, 23%, [extra_share, HLLR 10 uni_thres_50, HLLR 10 itin_thres_2, 0], register, attack]
      - [Extra segments of clus_seg_2 over uni_thres_300, 15, [extra_segments, HLLR 10 clus_seg_2, HLLR 10 uni_thres_300], register]
      - ["Overloads of itin_thres_2 in MLHR, LLNP, LLLW", "1, 0, 0", [checked, HLLR 10 itin_thres_2, MLHR, LLNP, LLLW], register, attack]
      - ["Overloads of uni_thres_100 in MLHR, LLNP, LLLW", "2, 1, 1", [checked, HLLR 10 uni_thres_100, MLHR, LLNP, LLLW], register]
