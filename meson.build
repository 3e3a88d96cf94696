project(
  'tenar', 'c',
  version: '0.1.0',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('src')

bytecode = ['__pycache__']
foreach package : ['_analysis', '_cli', '_core', '_data', '_estimation', '_evaluation', '_model',
                   '_readers', '_results', 'plot']
  bytecode += package / '__pycache__'
endforeach
install_subdir('tenar', install_dir: py.get_install_dir(), exclude_directories: bytecode)
