# Your study. `chargeseg check` shows what is read, and `chargeseg run` writes results/report.html.
# Paths are relative to this folder, which is where you run. Numbers take a decimal point.
# Every key is described in docs/config.md of the manual.

paper_studies: false  # run only the studies below, also when this file follows --configfile

studies:
  town:  # the study's name, and its folder in results/
    title: Our town

    grid:
      source: town.m  # a MATPOWER case or a PyPSA network

    charging:
      source: stations.csv   # a row for each charger: operator, power_kw, and bus or latitude and longitude
      hackable_operators: 3  # so many of the largest, a list of names, or all
      coincidence: 0.3       # the share of the chargers' capacity that is in use before the attack
      # aliases: {One backend: [Stadtwerke, Bushof]}  # operators that fall to a single hack

    scenarios:                 # a plan is safe only in the situations listed here
      evening: {}              # the grid as it is in the file
      noon: {load_scale: 0.9}

    attack:
      budgets: [1, 2]        # how many operators, or segments of them, the attacker takes over
      activation: 1          # the share of idle capacity that can be switched on
      v2g: 0                 # the share of charging load that can be reversed to feed the grid
      net_limit_mw: 10       # the largest change of total load that the system rides through; set your own
      overload_factor: 1.02  # a branch is overloaded from this multiple of its rating

    defence:
      max_overloads: 0  # the most overloaded branches that a safe plan allows

  # A second study needs only its differences:
  # town_2035:
  #   extends: town
  #   charging: {growth: 2}
