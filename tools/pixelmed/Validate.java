import com.pixelmed.dicom.AttributeList;
import com.pixelmed.validate.DicomSRValidator;
import java.nio.file.Files;
import java.nio.file.Path;

/** This program validates many reports in one run. Its arguments are pairs of a report and an output file. */
public class Validate {
    public static void main(String[] paths) throws Exception {
        DicomSRValidator validator = new DicomSRValidator();
        for (int i = 0; i < paths.length; i += 2) {
            String verdict;
            try {
                AttributeList report = new AttributeList();
                report.read(paths[i]);
                verdict = validator.validate(report);
            } catch (Exception | OutOfMemoryError failure) {
                verdict = "Failed: " + failure;
            }
            Files.writeString(Path.of(paths[i + 1]), verdict);
        }
    }
}
