# Laid over chargeseg.yaml: every key and kind of result that this release added.
studies:
  town:
    ac_check: true
    cascade_check: {trip_factor: 1.3}
    lifetime_check: true
    grid: {temporary_limit: false}
    attack: {constraints: null}
    defence:
      divide_from_mw: 0
      reserve_model: dc
      plans: {all-2: [best, best_cap, deployable, rule]}
      reserves: {evening-2: [unsegmented]}
    audits:
      proposal: {source: proposal.csv, budgets: [2, 3]}
    sweeps: {thresholds_mw: [10], shared_backends: 2, max_growth: 1.2}
  town_solar:
    title: Our town with solar parks, and a weaker attacker
    grid: {source: town.m}
    charging: {source: stations.csv, hackable_operators: all, coincidence: 0.3}
    fleets:
      solar: {source: solar.csv, hackable_operators: all, use: -0.6, lowest: -0.6, highest: 0, in_grid: false}
    scenarios: {evening: {}}
    attack: {budgets: [2], v2g: 0, net_limit_mw: 10, overload_factor: 1.02, constraints: limits.py}
    defence: {max_overloads: 0, plans: {all-2: [uni_thres_5]}}
