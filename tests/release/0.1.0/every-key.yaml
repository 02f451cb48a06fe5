# Laid over town.yaml and audit.yaml: every released key, and every kind of result.
data_dirs: []
mirrors: []
solver: {name: highs, options: {}, time_limit_s: 600, threads: 1, attack_method: auto}
studies:
  town:
    note: A made-up town.
    grid: {snapshot: null, ratings_mw: {}}
    response: {carriers: null, generators: null}
    scenarios:
      noon: {rating_scale: 1, wind_scale: null, solar_scale: null, availability: snapshot, snapshot: null}
    compare_availability: false
    charging:
      growth: 1
      group_by: legal_name
      aliases: {}
      bus_voltage_kv: null
      distance: geodesic
      far_distance_km: 100
      max_rejected_share: 0.01
    defence:
      plans:
        all-2: [best, best_cap, deployable]
        evening-2: [ccg_2, uni_thres_5, clus_seg_2, itin_thres_2, itin_clus_2]
      cross_checks: {evening-2: [uni_thres_5]}
      time_limit_s: 600
      iteration_limit: 10
      max_segments_per_operator: 12
      keep_sites_together: false
      clustering: {base_mva: 100, imbalance_weight: 100000, exact_up_to_buses: 10, seed: 0}
    audits:
      by_shares: {source: shares.csv, budgets: [2]}
    sweeps: {budget: 2, methods: [best_cap], max_growth: 1.2, budgets: [2], coincidence: [0.2], growth: [1.1], hours: {}}
