package wire

const (
	// MissingHeader is on a segment that has no ticket because the edge has not seen what lists it.
	// Its value is MissingManifest, or the range of the file's index, as in a Range header.
	MissingHeader = "Peeredge-Missing"
	// MissingManifest asks the viewer to request its manifests again.
	MissingManifest = "manifest"
)
