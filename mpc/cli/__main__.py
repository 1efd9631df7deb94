from mpc.cli.main import main

main()
