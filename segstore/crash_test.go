package segstore

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"testing"
)

const crashFolderVariable = "SEGSTORE_TEST_CRASH_FOLDER"

func crashConfig(dir string) Config { return Config{MemoryBytes: mib, DiskBytes: 1 << 30, Dir: dir} }
func crashContent(i int) []byte     { return content(strconv.Itoa(i), 300*kib) }

func TestKilledProcessLeavesHitsAndNoWrongBytes(t *testing.T) {
	const killAfter, atMost = 20, 500
	if dir := os.Getenv(crashFolderVariable); dir != "" {
		s := open(t, crashConfig(dir))
		for i := range atMost {
			s.store(numbered(i), "", crashContent(i))
			fmt.Println("stored")
		}
		return
	}

	dir := t.TempDir()
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), crashFolderVariable+"="+dir)
	output, _ := child.StdoutPipe()
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	stored := 0
	for lines := bufio.NewScanner(output); lines.Scan() && lines.Text() == "stored"; {
		if stored++; stored == killAfter {
			child.Process.Kill()
		}
	}
	if err := child.Wait(); stored < killAfter {
		t.Fatalf("the child stored %d entries: %v", stored, err)
	}

	s := open(t, crashConfig(dir))
	for i := range stored {
		s.expectHit(numbered(i), crashContent(i))
	}
	if interrupted := numbered(stored); s.has(interrupted) {
		s.expectHit(interrupted, crashContent(stored))
	}
}
