# A fifth German scenario, with a plan of its own. Every figure, table and report takes it in.
#   snakemake --cores 2 --configfile config/examples/hot-summer.yaml
studies:
  germany:
    scenarios:
      summer: {load_scale: 1.4, wind_scale: 0.1, solar_scale: 0.8, availability: installed}
    defence:
      plans:
        summer-10: [best_cap]
