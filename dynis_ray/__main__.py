from dynis_ray.cli.app import main

main()
