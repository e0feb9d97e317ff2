from mode3.cli import main

main()
