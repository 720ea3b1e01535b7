from synthrain.cli import main

main()
