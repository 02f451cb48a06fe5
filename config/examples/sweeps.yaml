# How long the plans last, and how many segments a stronger attacker or a larger fleet needs:
#   snakemake sweeps --cores 2 --configfile config/examples/sweeps.yaml
# Each point is one job, and the result is results/STUDY/sweeps/report.html.
# For Germany each budget, coincidence and growth factor is a search of its own, and takes minutes.

studies:
  rts24:
    sweeps:
      budgets: [1, 2, 3]
      coincidence: [0.1, 0.2, 0.5]
      growth: [1, 1.5, 2]

  germany:
    sweeps:
      budget: 10                            # for all but the sweep over budgets
      methods: [best, best_cap, deployable] # the plans whose limits are sought, and that are checked each hour
      max_growth: 4
      budgets: [2, 5, 10, 15]
      coincidence: [0.3, 0.5, 0.7]
      growth: [0.8, 1, 1.1, 1.25]           # at 1.25, HLLR has no feasible dispatch
      hours: {}                             # each of SciGrid's 24 snapshots as it stands
