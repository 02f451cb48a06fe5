# The recommended pair on a made-up grid: segments that divide few sites, and a line margin that holds in AC.
# The cascade check shows what the one tolerated overload would cost without that margin.
#   chargeseg run --configfile config/examples/buildable.yaml
paper_studies: false
studies:
  buildable:
    title: A made-up valley, with segments and a margin
    grid: {source: config/examples/ac-check/valley.m}
    charging: {source: config/examples/ac-check/sites.csv, hackable_operators: all, coincidence: 0.3}
    scenarios:
      evening: {}
    attack: {budgets: [1], activation: 1, v2g: 0, net_limit_mw: 30, overload_factor: 1.05}
    cascade_check: {trip_factor: 1.3}
    defence:
      keep_sites_together: prefer
      reserve_model: ac
      plans: {all-1: [deployable]}
      reserves: {all-1: [deployable, unsegmented]}
