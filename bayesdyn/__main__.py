from bayesdyn.cli import main

main()
