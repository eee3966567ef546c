from sylvnet.cli.main import main

main()
