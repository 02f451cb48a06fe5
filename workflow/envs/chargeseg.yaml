# What the jobs need under --sdm conda. The library itself comes from the checkout.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python =3.11
