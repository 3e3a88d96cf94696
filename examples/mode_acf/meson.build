project('mode-acf', 'c', 'cython')

py = import('python').find_installation(pure: false)
tenar_include = run_command(
  py, '-c', 'import tenar; print(tenar.get_include())', check: true,
).stdout().strip()

py.extension_module('mode_acf', 'mode_acf.pyx', cython_args: ['-I', tenar_include], install: true)
