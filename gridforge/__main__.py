from gridforge.cli import main

main()
