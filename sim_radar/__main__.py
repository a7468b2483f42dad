from sim_radar.cli import main

main()
