"""An external method, with a secret that the panel saves and with data in its sessions."""

from authmw import LoginResult, Profile, setting


class Settings:
    password: str = setting(secret=True)


def login_directory(username, password, config):
    if (username, password) != ("noor", config["password"]):
        return LoginResult.unknown_user()
    return LoginResult.success(Profile("noor", groups=["ops"], external_id="7", session_data=[1]))


def validate_session_directory(user_row):
    return (user_row.external_id, user_row.session_data) == ("7", [1])
