from notebook.models import Note


def test_a_guest_is_sent_to_log_in(client):
    assert "/login?next=" in client.get("/notes").location


def test_each_user_sees_their_own_notes(client, log_in):
    for name in ("ben", "ada"):
        log_in(name)
        assert client.get("/export").json == [f"A secret of {name}"]


def test_a_new_note_belongs_to_its_author(client, log_in):
    log_in("ben")
    page = client.post("/notes", data={"text": "Buy stamps"}, follow_redirects=True)
    assert "Buy stamps" in page.text
    assert Note.query.filter_by(text="Buy stamps").one().author.username == "ben"


def test_logging_out(client, log_in):
    log_in("ada")
    assert "See you soon." in client.post("/logout", follow_redirects=True).text
    assert client.get("/notes").status_code == 302
