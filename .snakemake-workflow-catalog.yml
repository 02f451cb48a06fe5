usage:
  mandatory-flags:
    desc: None are needed. The config is described in config/README.md.
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
