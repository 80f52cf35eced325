package stats

import (
	"bytes"
	"encoding/base64"
	"encoding/csv"
	"encoding/hex"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestNamesKeepTitlesAndLoseTokensAndAddresses(t *testing.T) {
	digits := regexp.MustCompile(`…[0-9a-f]{8}`)
	for path, want := range map[string]string{
		"/films/BigBuckBunny/1080p60/index.m3u8":                                  "",
		"/shows/the-long-way-home/s01e02/1920x1080/":                              "",
		"/news/20301224/evening_bulletin_HD.mpd":                                  "",
		"/vod/mp4:sample.mp4/playlist.m3u8":                                       "",
		"/HLSTest/MyGreatVideo2030/h264_720p/v0.m3u8":                             "",
		"/Tears_of_Steel_1080p_HDR/Live-Event-Main-Stage/ElephantsDream_x264.mpd": "",
		"/The-Long-Way-Home-Show/MorningNewsLiveEvening/a.mpd":                    "",
		"/caf%C3%A9%20noir/a.m3u8?token=hunter2":                                  "/café noir/a.m3u8",
		"/live/%01/index.m3u8":                                                    "/live/…/index.m3u8",
		"/a.m3u8;jsessionid=hunter2":                                              "/a.m3u8",
		"/203.0.113.9/a.mpd":                                                      "/#/a.mpd",
		"/2001:db8::1/a.mpd":                                                      "/#/a.mpd",
		"/u/ann@example.com/a.mpd":                                                "/u/#/a.mpd",
		"/exp=1700~acl=*~hmac=ab/a.mpd":                                           "/#/a.mpd",
		"/live/chunklist_w4135965.m3u8":                                           "/live/#.m3u8",
		"/s/x7Kq92bd/a.mpd":                                                       "/s/#/a.mpd",
		"/5d41402a-bc4b-4a76-b971-9d911017c592/a.mpd":                             "/#/a.mpd",
		"/eyJhbGciOiJIUzI1NiJ9.e30.c2ln/a.mpd":                                    "/#/a.mpd",
		"/a%0D%0A%E2%80%AEb%FF/":                                                  "",
		"/a%2Fb/":                                                                 "",
		"/match-2026-12-24-18-00/concert@wembley/episode-1.2.3.4.m3u8":            "",
		"/match-2026-12-24-18-45/film@2x.mp4":                                     "",
		"/news_20261224_180000/20261224T1800Z.mpd":                                "",
		"/news;late/a.m3u8":                                                       "",
		"/a.m3u8;sid=7;PHPSESSID=7;session_id=7;auth_token=7":                     "/a.m3u8",
		"/match;side=home;president=7/a.m3u8":                                     "/match;#;#/a.m3u8",
		"/news;channel=7/a.m3u8;x7Kq92bd":                                         "/news;#/a.m3u8;#",
		"/cam-203-0-113-9/lobby_10.0.0.1_hd.mpd":                                  "/cam-#/lobby_#_hd.mpd",
		"/2026-12-24-203-0-113-9/7.203.0.113.9/":                                  "/#/#/",
	} {
		if want == "" {
			want = path
		}
		equal(t, path, digits.ReplaceAllString(Conceal("", path), "#"), want)
	}
	if Conceal("", "/x7Kq92bd/a.mpd") == Conceal("", "/x7Kq92be/a.mpd") {
		t.Error("two titles have one name")
	}
}

func TestFewerThanOneRandomTokenInAThousandPassesForWords(t *testing.T) {
	for name, encode := range map[string]func([]byte) string{"hex": hex.EncodeToString, "Base64": base64.RawURLEncoding.EncodeToString} {
		random := rand.NewChaCha8([32]byte{1})
		var shown []string
		for range 10_000 {
			secret := make([]byte, 16)
			random.Read(secret)
			if token := encode(secret); strings.Contains(Conceal("", "/"+token+"/a.m3u8"), token) {
				shown = append(shown, token)
			}
		}
		if len(shown) >= 10 {
			t.Errorf("%s: %d tokens are shown, such as %s", name, len(shown), shown[:min(len(shown), 8)])
		}
	}
}

func TestAFolderThatTurnsOutToBeATokenIsHiddenEverywhere(t *testing.T) {
	onClock(t, func(t *testing.T, s *Stats) {
		ann := s.at("/for/annabel/film.m3u8")
		ann.Sent(1)
		s.Notice(Evidence{Kind: PrivateMedia, Subject: ann.Name()})
		s.over(Hour)
		s.Hide("video.test", "/for/")
		ann.Sent(2)
		s.at("/for/roberta/film.m3u8").Sent(4)
		r := s.over(Hour)
		equal(t, "streams", len(r.Streams), 1)
		equal(t, "bytes", r.Streams[0].PlayedBytes, 7)
		equal(t, "name", r.Streams[0].Name, "video.test/for/…/film.m3u8")
		equal(t, "subject", r.Advice[0].Subjects[0], r.Streams[0].Name)
	})
}

func FuzzNamesStayShortTextInASpreadsheet(f *testing.F) {
	for _, seed := range []string{"=1+1", "+a", "-a", "@a", " =a", "\t=a", "a;=b", "a\",=b", "a\r\n=b", strings.Repeat("é/", 300)} {
		f.Add(seed, "/"+seed)
	}
	f.Fuzz(func(t *testing.T, host, path string) {
		name := Conceal(host, path)
		if !utf8.ValidString(name) || utf8.RuneCountInString(name) > maxNameRunes {
			t.Fatalf("name %q", name)
		}
		var text bytes.Buffer
		Report{Streams: []StreamReport{{Name: name}}}.WriteStreamsCSV(&text)
		rows, err := csv.NewReader(&text).ReadAll()
		if err != nil || len(rows) != 2 {
			t.Fatalf("%q, %v", rows, err)
		}
		if cell := rows[1][0]; strings.IndexAny(strings.TrimSpace(cell), "=+-@") == 0 || strings.ContainsAny(cell, ";\t\r\n") {
			t.Fatalf("cell %q", cell)
		}
	})
}
