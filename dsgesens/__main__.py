from dsgesens.cli import main

main()
