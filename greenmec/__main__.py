from greenmec.cli import main

main()
