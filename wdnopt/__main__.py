from wdnopt.cli.main import main

main()
