"""Put a member in members.json, or change their password: python add_member.py NAME"""

import json
import sys
from getpass import getpass
from pathlib import Path

from argon2 import PasswordHasher

if len(sys.argv) != 2:
    sys.exit(__doc__)
file = Path(__file__).with_name("members.json")
members = json.loads(file.read_bytes()) if file.exists() else {}
members[sys.argv[1].lower()] = PasswordHasher().hash(getpass())
file.touch(0o600)
file.write_text(json.dumps(members, indent=2))
