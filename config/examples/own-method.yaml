# A method of your own, beside ours and the paper's. The file that it names is run as code.
#   snakemake regions --cores 2 --configfile config/examples/own-method.yaml
# For Germany, write `extends: germany` and `all-10`.
studies:
  regions:
    extends: rts24
    title: IEEE RTS-24, with operators divided by region
    defence:
      methods:
        by_region: config/examples/own-method.py
      plans:
        all-2: [by_region, itin_clus_2, best, deployable]
        each-2: null
      reserves:
        all-2: [by_region]
