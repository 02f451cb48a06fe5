# What the jobs need under --sdm conda, at the versions of envs/requirements.txt.
# The library itself comes from the checkout.
channels:
  - conda-forge
dependencies:
  - python =3.11
  - pip
  - pip:
      - geopandas==1.2.1
      - highspy==1.16.1
      - jinja2==3.1.6
      - linopy==0.10.1
      - markupsafe==3.0.4
      - matplotlib==3.11.2
      - matpowercaseframes==2.1.1
      - netcdf4==1.7.6
      - networkx==3.6.1
      - numpy==2.4.6
      - pandas==3.1.2
      - piqp==0.7.0
      - pillow==13.0.0
      - pyarrow==26.0.1
      - pydantic==2.14.4
      - pygments==2.21.0
      - pypower==5.1.21
      - pyproj==3.7.2
      - pypsa==1.4.0
      - python-calamine==0.11.0
      - pyyaml==6.0.5
      - requests==2.34.2
      - scipy==1.17.1
      - shapely==2.2.0
      - snakemake==9.27.2
      - snakemake-interface-logger-plugins==2.1.0
      - tqdm==4.70.2
      - urllib3==2.8.1
      - xarray==2026.9.0
      - yte==1.9.4
      - pypowsybl==1.17.1
