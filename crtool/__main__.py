from crtool.cli import main

main()
