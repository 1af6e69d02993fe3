from netexp.cli import main

main()
