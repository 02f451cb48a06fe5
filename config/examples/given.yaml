# The outputs in the case file's column Pg, in place of the cheapest dispatch.
#   chargeseg run --configfile config/examples/given.yaml
paper_studies: false
studies:
  given:
    title: The state in the file
    grid: {source: ieee-rts-24}
    charging: {source: config/rts24-stations.csv, hackable_operators: all, coincidence: 0.2}
    scenarios:
      as_run: {dispatch: given, rating_scale: 0.7}
    attack: {budgets: [2], activation: 1, v2g: 0, net_limit_mw: 50, overload_factor: 1.02}
    defence:
      max_overloads: 1
      plans:
        all-2: [deployable]
