"""python -m benchmarks.peers [NAME ...]"""

import sys

from . import main

main(sys.argv[1:])
