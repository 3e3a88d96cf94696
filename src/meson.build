cc = meson.get_compiler('c')
cython = find_program('cython')
root = meson.project_source_root()

# One build of the kernels for each instruction set; dispatch.c chooses at run time.
builds = {'portable': []}
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc'
  builds += {'avx2': ['-mavx2', '-mfma'], 'avx512': ['-mavx512f', '-mfma']}
elif host_machine.cpu_family() == 'aarch64'
  builds += {'neon': []}
endif

kernel_builds = []
available = []
foreach name, flags : builds
  if flags.length() == 0 or cc.has_multi_arguments(flags)
    kernel_builds += static_library(
      'kernels_' + name, 'kernels/kernels.c',
      c_args: flags + ['-DTN_BUILD_' + name.to_upper()],
      gnu_symbol_visibility: 'hidden',
    )
    available += '-DTN_HAVE_' + name.to_upper()
  endif
endforeach
kernels = static_library(
  'kernels', 'kernels/dispatch.c',
  c_args: available, link_with: kernel_builds, gnu_symbol_visibility: 'hidden',
)

# A sanitizer build also turns on Cython's own checks.
checked = get_option('b_sanitize').contains('address')
directives = ','.join(
  'language_level=3', 'cdivision=True', 'wraparound=False', 'auto_pickle=False', 'binding=False',
  'boundscheck=@0@'.format(checked ? 'True' : 'False'),
  'initializedcheck=@0@'.format(checked ? 'True' : 'False'),
)

# Each .pxd sits in the package, so Cython needs the module's full name and the project root.
# Meson's own Cython rule would miss edits to those files.
headers = files('../tenar/cython_api.pxd')
shared = ['memory', 'team', 'generator', 'linalg', 'products', 'lagged', 'sums', 'design', 'engine',
          'contraction', 'streaming', 'plan', 'engines', 'steps', 'anderson', 'solver', 'starts',
          'search', 'canonical', 'projection', 'fit', 'fitter']
foreach name : shared
  headers += files('../tenar/_core' / name + '.pxd')
endforeach

declares = 'import importlib.resources as r; print("blas_int" in (r.files("scipy") / "linalg/cython_blas.pxd").read_text())'
has_blas_int = run_command(py, '-c', declares, check: true).stdout().strip() == 'True'
headers += configure_file(
  input: 'blas_types.pxd.in',
  output: 'blas_types.pxd',
  configuration: {
    'DECLARATION': has_blas_int ? 'from scipy.linalg.cython_blas cimport blas_int' : 'ctypedef int blas_int',
  },
)

# NumPy's own C library turns random bits into draws.
numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()
numpy_random = declare_dependency(
  compile_args: '-I' + numpy_include,
  dependencies: [
    cc.find_library('npyrandom', dirs: numpy_include / '../../random/lib', static: true),
    cc.find_library('npymath', dirs: numpy_include / '../lib', static: true),
  ],
)
# At -O2, which builds much faster than -O3, GCC would leave the plain loops scalar.
vectorise = cc.get_supported_arguments('-ftree-vectorize', '-fvect-cost-model=dynamic')
maths = cc.find_library('m', required: false)

modules = {'cython_api': 'tenar'}
foreach name : shared + ['filters', 'restricted', 'inner', 'gaps', 'roots', 'window', 'quantiles',
                         'tucker']
  modules += {name: 'tenar/_core'}
endforeach

foreach name, package : modules
  source = custom_target(
    input: name + '.pyx',
    output: name + '.c',
    depend_files: headers,
    command: [
      cython, '--module-name', package.replace('/', '.') + '.' + name, '-I', root,
      '-I', meson.current_build_dir(),
      '--directive', directives, '@INPUT@', '-o', '@OUTPUT@',
    ],
  )
  py.extension_module(
    name, source,
    include_directories: 'kernels',
    c_args: vectorise + ['-DTN_ALIGNMENT=@0@'.format(checked ? 1 : 64)],
    link_with: name == 'linalg' ? kernels : [],
    dependencies: name == 'generator' ? [numpy_random, maths] : maths,
    override_options: checked ? [] : ['optimization=2'],
    subdir: package,
    install: true,
  )
endforeach
