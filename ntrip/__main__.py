from ntrip.cli.main import main

main()
