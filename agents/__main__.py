import sys

from greenmec.agents.hosting.supervised import main

main(sys.argv[1:])
