"""`crossing schema`."""

import argparse
import json

from controller.payload_schemas import payload_schemas
from controller.site.model import Site
from hardware.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(payload_schemas())
    parser.add_argument("name", nargs="?", default="site", metavar="NAME", help=f"site (default), or a topic: {names}")


def main(args: argparse.Namespace) -> int:
    # Draft 7 is what TOML editors understand, and the site's schema uses nothing newer.
    site = {"$schema": "http://json-schema.org/draft-07/schema#"} | Site.model_json_schema()
    schemas = {"site": site} | payload_schemas()
    if args.name not in schemas:
        raise InputError(f"there is no schema {args.name!r}; give one of {', '.join(schemas)}")
    print(json.dumps(schemas[args.name], indent=2))
    return 0
