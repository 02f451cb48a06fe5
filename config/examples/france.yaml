# France, from two pinned downloads to a plan for each device, and a report.
#   chargeseg run --cores 2 --configfile config/examples/france.yaml
studies:
  rts24: null
  germany: null
  france:
    title: France
    note: >-
      The grid is PanTaGruEl, a research model. It has no wind, no solar and no neighbouring countries,
      and its ratings are standard values. The chargers are those that QualiCharge listed in July 2025,
      which are only a part of the country's. The share of chargers in use and the attacker are the
      paper's for Germany. So the results show the method, and do not assess the real French grid.
    grid:
      source: pantagruel-france
    charging:
      source: irve-qualicharge
      hackable_operators: all
      coincidence: 0.7
    scenarios:
      full: {title: Full load}
      reduced: {title: 80% load, load_scale: 0.8}
    attack: {budgets: [2, 10], activation: 1, v2g: 1, net_limit_mw: 600, overload_factor: 1.05}
    defence:
      max_overloads: 1
      plans:
        all-10: [best, deployable]
