from vra_lib.support import progress


def test_without_a_terminal_only_the_command_reports_and_only_on_long_steps(monkeypatch, capsys):
    def step(seconds):
        monkeypatch.setattr(progress, "monotonic", iter(range(0, 1000, seconds)).__next__)
        assert list(progress.track("abcde", "Working")) == list("abcde")
        return capsys.readouterr().err.splitlines()

    with progress.log_shown():
        assert step(1) == []
        assert step(13) == ["Working: 2 of 5, after 0:26", "Working: 4 of 5, after 0:52", "Working: 5 of 5, after 1:05"]
    assert step(13) == []
