from natterjack_cli.main import main

main()
