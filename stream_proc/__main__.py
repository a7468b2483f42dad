from stream_proc.cli import main

main()
