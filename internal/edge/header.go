package edge

import (
	"net/http"
	"slices"
)

// field is one header. A list is quicker to copy than a map.
type field struct {
	name   string
	values []string
}

func fieldsOf(h http.Header) []field {
	fields := make([]field, 0, len(h))
	for name, values := range h {
		fields = append(fields, field{name, values})
	}
	return fields
}

// headerWriter fills a response's header from one allocation. Values are copied,
// because later handlers change them in place.
type headerWriter struct {
	header http.Header
	values []string
}

func (h *headerWriter) set(name string, values ...string) {
	start := len(h.values)
	h.values = append(h.values, values...)
	h.header[name] = slices.Clip(h.values[start:])
}

func (h *headerWriter) add(name, value string) {
	if present := h.header[name]; present != nil {
		h.header[name] = append(slices.Clip(present), value)
	} else {
		h.set(name, value)
	}
}

// merge adds the origin's fields to those that earlier handlers have set.
func (h *headerWriter) merge(fields []field) {
	typed := false
	for _, f := range fields {
		typed = typed || f.name == "Content-Type"
		switch present := h.header[f.name]; {
		case len(present) == 0, f.name == "Server":
			h.set(f.name, f.values...)
		case f.name == "Content-Type", f.name == "Etag", f.name == "Access-Control-Allow-Origin": // these take one value
		default:
			for _, value := range f.values {
				if !slices.Contains(present, value) {
					h.add(f.name, value)
				}
			}
		}
	}
	if !typed && h.header["Content-Type"] == nil {
		h.header["Content-Type"] = nil // or Go would guess one
	}
}

// describe sets the headers that say which bytes follow. Original is the status
// that the origin gave.
func (h *headerWriter) describe(status, original int, part span) {
	switch status {
	case http.StatusNoContent:
	case original:
		if part.end >= 0 {
			h.set("Content-Length", decimal(part.end-part.start))
		}
	case http.StatusPartialContent:
		h.set("Content-Range", part.contentRange())
		h.set("Content-Length", decimal(part.end-part.start))
	default:
		for _, name := range [...]string{"Content-Type", "Content-Length", "Content-Encoding", "Content-Range"} {
			delete(h.header, name)
		}
		if status == http.StatusRequestedRangeNotSatisfiable {
			h.set("Content-Range", "bytes */"+decimal(part.size))
		}
		if status != http.StatusNotModified {
			// The stored lifetime is not this error's.
			h.set("Cache-Control", "no-store")
			delete(h.header, "Cdn-Cache-Control")
			delete(h.header, "Expires")
		}
	}
}
