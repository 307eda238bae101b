from django.contrib.auth.models import User
from django.test import TestCase


class NoteTests(TestCase):
    def setUp(self):
        self.mira = User.objects.create_user("mira")
        self.mira.note_set.create(text="Water the fern")

    def sign_in(self, user):
        self.client.force_login(user)

    def test_a_guest_is_sent_to_sign_in(self):
        self.assertEqual(self.client.get("/notes/").status_code, 302)

    def test_notes_are_private(self):
        self.sign_in(self.mira)
        self.assertContains(self.client.get("/notes/"), "Water the fern")
        self.sign_in(User.objects.create_user("noor"))
        self.assertNotContains(self.client.get("/notes/"), "Water the fern")

    def test_a_new_note_belongs_to_its_writer(self):
        self.sign_in(self.mira)
        self.client.post("/notes/add/", {"text": "Buy string"})
        self.assertEqual(self.mira.note_set.count(), 2)
