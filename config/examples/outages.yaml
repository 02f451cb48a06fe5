# A dispatch that is secure against single outages, and an attacker who can strike after any of them.
#   chargeseg run --configfile config/examples/outages.yaml
paper_studies: false
studies:
  outages:
    title: Attacks after an outage
    grid: {source: ieee-rts-24}
    charging: {source: config/rts24-stations.csv, hackable_operators: all, coincidence: 0.2}
    scenarios:
      secure: {load_scale: 0.98, rating_scale: 0.8, outages: all, shedding_cost: 3000}
      two_lines: {load_scale: 0.98, rating_scale: 0.8, outages: [Line 23, Line 27]}
    attack: {budgets: [2], activation: 1, v2g: 0, net_limit_mw: 50, overload_factor: 1.05}
    defence:
      max_overloads: 0
      plans: {}
      reserves:
        all-2: [unsegmented]
