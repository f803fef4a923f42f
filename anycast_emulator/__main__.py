from anycast_emulator.cli.main import main

main()
