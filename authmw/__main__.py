from authmw.cli import main

main()
