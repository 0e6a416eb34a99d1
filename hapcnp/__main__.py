from hapcnp.cli import main

main()
