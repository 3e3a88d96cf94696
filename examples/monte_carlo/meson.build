project('monte-carlo', 'c', 'cython')

py = import('python').find_installation(pure: false)
tenar_include = run_command(
  py, '-c', 'import tenar; print(tenar.get_include())', check: true,
).stdout().strip()

py.extension_module(
  'monte_carlo', 'monte_carlo.pyx',
  cython_args: ['-I', tenar_include],
  dependencies: dependency('openmp', required: false),
  install: true,
)
