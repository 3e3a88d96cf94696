# Build with: rattler-build build --recipe .ci/conda/recipe.yaml -c conda-forge
package:
  name: tenar
  version: 0.3.0

source:
  path: ../..

build:
  script: ${{ PYTHON }} -m pip install . --no-deps --no-build-isolation
  python:
    entry_points:
      - tenar = tenar._cli:main

requirements:
  build:
    - ${{ compiler("c") }}
  host:
    - python >=3.11
    - pip
    - meson-python >=0.19
    - ninja
    - pkg-config
    - cython >=3.1
    - numpy >=2.0
    - scipy >=1.13
  run:
    - python
    - numpy >=2.0
    - scipy >=1.13
    - pandas >=2.2.2
    - xarray >=2025.1.2
    - holidays >=0.60
    - narwhals >=1.20
    - pyarrow >=16
    - threadpoolctl >=3.5
    - tqdm >=4.66

tests:
  - script:
      - tenar demo

about:
  summary: Fast autoregression for matrix- and tensor-valued time series
  license: BSD-3-Clause
  license_file: LICENSE
