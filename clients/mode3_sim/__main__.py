from mode3_sim.cli import main

main()
