from rgverify.cli.main import main

main()
