def test_a_guest_is_sent_to_log_in(testapp):
    assert "/login" in testapp.get("/notes").location


def test_notes_are_private(testapp, users, log_in):
    log_in(users["mira"])
    testapp.get("/notes/1").mustcontain("Water the fern")
    log_in(users["noor"])
    testapp.get("/notes/1", status=403)


def test_a_new_note_needs_the_csrf_token(testapp, users, log_in):
    log_in(users["noor"])
    testapp.post("/notes", {"text": "Forged"}, status=400)
    form = testapp.get("/notes").forms["add"]
    form["text"] = "Buy string"
    form.submit().follow().mustcontain("Buy string", no=["Forged", "Water the fern"])


def test_logging_out(testapp, users, log_in):
    log_in(users["mira"])
    testapp.get("/notes").forms["logout-form"].submit(status=303)
