# RTS-24 against an adversary with further constraints. The file that it names is run as code.
#   snakemake limited --cores 2 --configfile config/examples/feeder-limits.yaml
studies:
  limited:
    extends: rts24
    title: IEEE RTS-24 with limits on the attacker
    attack:
      constraints: config/examples/feeder_limits.py
    defence:
      plans:
        all-2: [best, best_cap, deployable]
        each-2: [ccg_2]
